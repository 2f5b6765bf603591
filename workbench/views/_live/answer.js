// A panel's answer: its sentence, the map, figures or tables, its code, and what can be kept.

function renderAnswer({ model, el }) {
  const explorer = new Explorer(model);
  const { t } = explorer.look;
  const [headline, strip, code] = [make("p", { className: "wb-headline" }), make("div", { className: "wb-strip" }), make("code")];
  const [image, title] = [make("img", { alt: "" }), make("span")];
  const sorts = new Map();
  let [at, previewing] = [0, false];
  const pager = make("div", { className: "wb-row" }, button("‹", () => picture(at - 1), t("Previous figure")), button("›", () => picture(at + 1), t("Next figure")), title);
  const pages = {
    map: explorer.node,
    figures: make("div", { className: "wb-figures" }, pager, image),
    tables: make("div", { className: "wb-tables" }),
  };
  const show = (view) => (model.set("view", view), model.save_changes());
  const tabs = { map: t("Map"), figures: t("Figures"), tables: t("Tables") };
  for (const [view, text] of Object.entries(tabs)) tabs[view] = button(text, () => show(view));

  const download = make("select", { "aria-label": t("Download") });
  download.onchange = () => {
    model.send({ do: "download", kind: download.value, view: el.id });
    download.value = "";
  };
  el.id = `wb-${Math.random().toString(36).slice(2)}`; // of two views of one panel, one saves the file
  const pin = button(t("Pin"), () => model.send({ do: "pin" }));
  const unpin = button(t("Unpin"), () => model.send({ do: "unpin" }));
  const carry = button(t("Go on with this plan"), () => model.send({ do: "carry" }));
  const old = make("div", { className: "wb-old" }, t("This answer is for earlier settings."));
  pin.title = t("Keep this run, to set it beside the next");
  unpin.title = t("Take every pinned run away");
  carry.title = t("Make the feeder with this plan the one that every panel offers");

  function picture(to) {
    const pictures = model.get("_pictures");
    at = pictures.length ? (to + pictures.length) % pictures.length : 0;
    URL.revokeObjectURL(image.src);
    image.hidden = !pictures.length;
    pager.hidden = pictures.length < 2;
    title.textContent = `${at + 1} / ${pictures.length}`;
    if (!pictures.length) return image.removeAttribute("src");
    image.alt = pictures[at].title;
    image.src = URL.createObjectURL(new Blob([bytesOf(pictures[at].png)], { type: "image/png" }));
  }

  function arrange() {
    const page = model.get("_page");
    const view = model.get("_searching") ? "figures" : model.get("view");
    for (const name in pages) {
      pages[name].hidden = name !== view;
      tabs[name].setAttribute("aria-pressed", name === view);
    }
    const isOld = model.get("is_old");
    pin.disabled = isOld || previewing || !page.code;
    download.disabled = pin.disabled || !page.downloads?.length;
    carry.disabled = pin.disabled || !page.has_plan;
    unpin.hidden = !page.pins;
    // A preview and a running search draw what was asked, and only the rest is old.
    const isDrawn = previewing || model.get("_searching");
    old.hidden = !isOld || isDrawn || !page.code;
    for (const part of [strip, code]) part.classList.toggle("wb-faded", isOld || previewing);
    headline.classList.toggle("wb-faded", isOld && !previewing);
    for (const part of Object.values(pages)) part.classList.toggle("wb-faded", isOld && !isDrawn);
  }

  function write() {
    const { blocks = [], strip: figures, headline: text = "", code: line = "", downloads = [] } = model.get("_page");
    previewing = false;
    headline.textContent = text;
    code.textContent = code.title = line;
    offer(download, [["", t("Download")], ...downloads]);
    download.hidden = false;
    const unpinOne = (number) => button("×", () => model.send({ do: "unpin", number }), `${t("Take this run away")}: ${number}`);
    const lastCell = (row) => (figures.pins[row] ? unpinOne(figures.pins[row]) : "");
    strip.replaceChildren(...(figures ? [pagedTable(figures, t, { lastCell })] : []));
    const choose = (row) => model.send({ do: "choose", row });
    const table = (block) => pagedTable(block, t, { sorts, onChoose: block.chooses ? choose : null });
    pages.tables.replaceChildren(...blocks.map((block) => (block.rows ? table(block) : make("p", {}, block.text))));
    arrange();
  }

  model.on("change:_page", write);
  model.on("change:_pictures", () => picture(Math.min(at, model.get("_pictures").length - 1)));
  for (const name of ["view", "_searching", "is_old"]) model.on(`change:${name}`, arrange);
  model.on("msg:custom", (message, buffers) => {
    if (message.do === "glance") {
      headline.textContent = message.headline;
      if (!previewing) (previewing = true), arrange();
      explorer.glance(message, buffers);
    } else if (message.do === "save" && message.view === el.id) {
      const href = URL.createObjectURL(new Blob([bytesOf(buffers[0])]));
      make("a", { href, download: message.name }).click();
      setTimeout(() => URL.revokeObjectURL(href), 60_000);
    }
  });
  el.append(
    make(
      "div",
      { className: "wb-answer wb-own", "data-lm-suppress-shortcuts": "true" },
      headline,
      make("div", { className: "wb-row wb-tabs" }, ...Object.values(tabs), make("span", { className: "wb-gap" }), unpin, pin, carry, download),
      make("div", { className: "wb-pages" }, ...Object.values(pages), old),
      strip,
      code,
    ),
  );
  write();
  picture(0);
  model.send({ do: "seen" });
  return () => explorer.close();
}
