// A slider that snaps to stops, beside a field that takes any number.
export function render({model, el}) {
  el.innerHTML = `<label></label><input type="range" min="0"><input type="text" inputmode="decimal">`
  const [label, slider, field] = el.children
  const show = (value = model.value) => {
    const {stops} = model
    const distances = stops.map(stop => Math.abs(stop - value))
    label.textContent = model.label
    slider.ariaLabel = model.label
    field.ariaLabel = `${model.label}, typed`
    slider.max = stops.length - 1
    slider.value = distances.indexOf(Math.min(...distances))
    slider.style.setProperty("--filled", `calc(8px + (100% - 16px) * ${slider.value / slider.max})`)
    slider.ariaValueText = field.value = value > 0 && value < 0.01 ? value.toExponential() : value
    field.ariaInvalid = null
  }
  // While the browser shows the moves by itself (shell/sweep_player.js), the value waits for the release.
  let dragging = false, waiting = null
  const isShown = (k) => !document.dispatchEvent(
    new CustomEvent("caliop:slide", {cancelable: true, detail: {period: model.period, k, dragging}}))
  const release = () => {
    if (!dragging) return
    dragging = false
    isShown()
    if (waiting !== null) model.value = waiting
    waiting = null
  }
  slider.onpointerdown = () => dragging = true
  slider.onpointerup = slider.onpointercancel = slider.onchange = slider.onblur = release
  slider.oninput = () => {
    const value = model.stops[slider.value]
    waiting = isShown(value) && dragging ? value : null
    if (waiting === null) model.value = value
    show(value)
  }
  document.addEventListener("caliop:frame", ({detail: {period, k}}) => period == model.period && show(k))
  field.onchange = () => {
    const typed = Number(field.value.replace(",", ".").replace("−", "-").trim() || NaN)
    if (typed >= 0 && typed <= 1e6) model.value = typed
    else field.ariaInvalid = "true"
  }
  model.on(["label", "stops", "value"], () => show(waiting ?? model.value))
  show()
}
