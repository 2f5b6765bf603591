// A box for a path, which is sent at each Enter.

function renderPath({ model, el }) {
  const placeholder = model.get("placeholder");
  const input = make("input", { type: "text", placeholder, "aria-label": placeholder, spellcheck: false });
  input.onkeydown = (event) => event.key === "Enter" && input.value.trim() && model.send({ path: input.value });
  el.append(make("span", { className: "wb-own wb-path", "data-lm-suppress-shortcuts": "true" }, input));
}
