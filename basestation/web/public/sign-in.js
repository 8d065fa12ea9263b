const form = document.forms[0];
const error = /** @type {HTMLElement} */ (form.querySelector(".error"));
const button = /** @type {HTMLButtonElement} */ (form.querySelector("button"));

if (new URLSearchParams(location.search).has("code")) {
  error.textContent = "That link no longer works. Use the one that was printed last.";
}

form.addEventListener("submit", async (event) => {
  event.preventDefault();
  button.disabled = true;
  try {
    /** @type {Schema["Credentials"]} */
    const credentials = { name: form.user.value, password: form.password.value };
    const response = await fetch(form.action, {
      method: "POST",
      headers: { "Content-Type": "application/json" },
      body: JSON.stringify(credentials),
    });
    if (response.ok) return location.replace(`/${location.hash}`);
    /** @type {Schema["Problem"]} */
    const { detail } = await response.json();
    error.textContent = `${detail[0].toUpperCase()}${detail.slice(1)}.`;
    form.password.select();
  } catch {
    error.textContent = "The base station does not answer.";
  }
  button.disabled = false;
});
