// A page that lost one of its scripts or style sheets loads again once the base answers.
{
  let timer = 0;
  const reload = () =>
    fetch("/healthz").then(
      ({ ok }) => ok && location.reload(),
      () => {},
    );
  /** @param {Event} event */
  const onerror = ({ target }) => {
    const isPart = target instanceof Element && target.matches("script, link[rel=stylesheet]");
    if (isPart && !timer) timer = setInterval(reload, 2000);
  };
  addEventListener("error", onerror, true);
}
