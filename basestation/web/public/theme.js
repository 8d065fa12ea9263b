// A classic script, so that it runs before the first paint.
{
  const system = matchMedia("(prefers-color-scheme: dark)");
  const apply = () => {
    document.documentElement.dataset.theme =
      localStorage.getItem("theme") ?? (system.matches ? "dark" : "light");
  };
  system.addEventListener("change", () => dispatchEvent(new Event("themechange"))); // canvases listen too
  addEventListener("themechange", apply);
  apply();
}
