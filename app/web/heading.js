// What stands above the figure. Everything but the method is set as text, never as HTML.
export function render({model, el}) {
  el.innerHTML = `
    <header>
      <h1></h1><mark title="Made by a simulator. No evidence about the real instrument.">simulated</mark>
      <span></span>
      <button title="Drag a box or scroll on a chart to zoom">Reset zoom</button>
      <details><summary>Method</summary><article></article></details>
    </header>
    <p></p><ul></ul><aside role="alert"></aside><progress aria-label="Drawing"></progress>`
  const find = (selector) => el.querySelector(selector)
  const item = (text) => Object.assign(document.createElement("li"), {textContent: text})
  const show = {
    title: () => find("h1").textContent = model.title,
    sentence: () => find("p").textContent = model.sentence,
    method: () => find("article").innerHTML = model.method,
    notes: () => find("ul").replaceChildren(...model.notes.map(item)),
    problem: () => find("aside").textContent = model.problem,
    simulated: () => find("mark").hidden = !model.simulated,
    zoomed: () => find("button").hidden = !model.zoomed,
    busy: () => el.ariaBusy = model.busy,
  }
  for (const [name, update] of Object.entries(show)) {
    model.on(name, update)
    update()
  }
  find("button").onclick = () => model.send_msg("reset")
}
