// What stands above the figure. Everything but the method is set as text, never as HTML.
export function render({model, el}) {
  el.innerHTML = `
    <header>
      <h1></h1><mark title="Made by a simulator. No evidence about the real instrument.">simulated</mark>
      <span></span>
      <div role="status"><meter></meter><output></output><button id="work"></button></div>
      <button id="reset" title="Drag a box or scroll on a chart to zoom">Reset zoom</button>
      <a id="logout" href="logout">Log out</a>
    </header>
    <p></p>
    <section><details><summary>Method</summary><article></article></details></section>
    <ul></ul><aside role="alert"></aside><progress aria-label="Drawing"></progress>`
  const find = (selector) => el.querySelector(selector)
  const showNotes = (notes = model.notes) => find("header ~ ul").replaceChildren(
    ...model.warnings.map(text => make("li", {className: "warning"}, text)),
    ...notes.map(text => make("li", {}, text)))
  const showWork = () => {
    const {progress, simulating, cancelled} = model
    const [work, fraction] = progress === null ? ["Simulating the demo", simulating] : ["Computing", progress]
    find("div").hidden = fraction === null && !cancelled
    find("meter").hidden = cancelled
    find("meter").value = fraction ?? 0
    find("output").textContent = cancelled ? "Cancelled" : `${work}, ${Math.floor(100 * fraction)} %`
    find("#work").hidden = progress === null && !cancelled
    find("#work").textContent = cancelled ? "Resume" : "Cancel"
  }
  const show = {
    title: () => find("h1").textContent = model.title,
    sentence: () => find("header + p").textContent = model.sentence,
    method: () => find("article").innerHTML = model.method,
    warnings: () => showNotes(),
    notes: () => showNotes(),
    problem: () => find("aside").textContent = model.problem,
    simulated: () => find("mark").hidden = !model.simulated,
    zoomed: () => find("#reset").hidden = !model.zoomed,
    user: () => Object.assign(find("#logout"), {hidden: !model.user, title: `Logged in as ${model.user}`}),
    progress: showWork,
    simulating: showWork,
    cancelled: showWork,
    busy: () => el.ariaBusy = model.busy,
  }
  for (const [name, update] of Object.entries(show)) {
    model.on(name, update)
    update()
  }
  document.addEventListener("caliop:frame", ({detail: {title, notes}}) => {
    find("h1").textContent = title
    showNotes(notes)
  })
  model.on("busy", () => model.busy || (show.title(), show.notes()))
  find("details").before(model.get_child("actions"))
  dismissible(find("details"))
  find("#reset").onclick = () => model.send_msg("reset")
  find("#work").onclick = () => model.send_msg(model.cancelled ? "resume" : "cancel")
}
