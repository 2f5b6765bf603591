// Sends files in pieces, since Jupyter closes a connection that carries a message of over 10 MB.

const PIECE_BYTES = 2 ** 21;

function renderUpload({ model, el }) {
  const text = model.get("description");
  const input = make("input", { type: "file", multiple: true, hidden: true });
  const start = button(text, () => input.click());
  let answered = () => {};
  model.on("msg:custom", (message) => answered(message.go_on));
  const ask = (message, buffers) => new Promise((done) => ((answered = done), model.send(message, undefined, buffers)));

  async function send(files) {
    const total = files.reduce((sum, file) => sum + file.size, 0);
    let sent = 0;
    if (!(await ask({ do: "begin", bytes: total }))) return;
    for (const file of files) {
      for (let at = 0; at < Math.max(file.size, 1); at += PIECE_BYTES) {
        const piece = await file.slice(at, at + PIECE_BYTES).arrayBuffer();
        start.textContent = `${Math.floor((100 * (sent += piece.byteLength)) / (total || 1))} %`;
        if (!(await ask({ do: "piece", name: file.name }, [piece]))) return;
      }
    }
    await ask({ do: "end" });
  }

  input.onchange = async () => {
    if (!input.files.length) return;
    start.disabled = true;
    try {
      await send([...input.files]);
    } catch (error) {
      model.send({ do: "failed", cause: `${error.message}` });
    }
    Object.assign(start, { disabled: false, textContent: text });
    input.value = "";
  };
  el.append(make("span", { className: "wb-own wb-upload" }, start, input));
}
