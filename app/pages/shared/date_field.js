// A date field of the browser would order day and month by its language, so only its calendar is used.
export function render({model, el}) {
  el.innerHTML = `<label><span></span><input placeholder="YYYY-MM-DD"></label><input type="date">`
  const [field, calendar] = el.querySelectorAll("input")
  const show = () => {
    el.querySelector("span").textContent = model.label
    calendar.ariaLabel = `Calendar for “${model.label}”`
    field.value = calendar.value = model.value
    field.ariaInvalid = null
  }
  field.onchange = () => {
    const typed = calendar.value = field.value.trim()  // The calendar drops what is no date.
    if (calendar.value != typed) return field.ariaInvalid = "true"
    model.value = typed
    show()
  }
  calendar.onchange = () => model.value = calendar.value
  model.on(["label", "value"], show)
  show()
}
