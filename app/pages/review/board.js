// The review page: cards of saved views beside the list of marks. People's text is only ever text.
const VIEW = `
  <a class="picture" title="Open this view" data-says="This view is being drawn."><img loading="lazy" alt=""></a>
  <input name="title" aria-label="Title" maxlength="200">
  <textarea name="note" aria-label="Note" rows="3"></textarea>
  <footer><small></small>
    <button name="earlier" aria-label="Earlier" class="writes">‹</button>
    <button name="later" aria-label="Later" class="writes">›</button>
    <button name="delete" class="writes">Delete</button><i></i>
  </footer>`
const MARK = `
  <button name="visit" title="Show it on the curtain"></button>
  <textarea name="note" aria-label="Comment" rows="2"></textarea>
  <footer><small></small><button name="delete" class="writes">Delete</button><i></i></footer>`

export function render({model, el}) {
  el.innerHTML = `
    <main>
      <header>
        <input aria-label="Name of the review" maxlength="100">
        <button name="undo" class="writes">Undo</button>
        <a download>Export HTML</a><a download>Export PDF</a>
        <button name="present" class="primary">Present</button>
      </header>
      <p role="status"></p>
      <ol aria-label="Views" data-empty="No view has been saved. On any page, choose “Save view”."></ol>
    </main>
    <aside><h2>Marks</h2>
      <ol aria-label="Marks" data-empty="None. On a curtain, choose “Mark” and drag a box."></ol>
    </aside>`
  const send = (message) => model.send_msg(message)
  const find = (selector) => el.querySelector(selector)
  const name = find("header input")
  name.onchange = () => send({rename: name.value})
  name.oninput = () => name.dirty = true // for connection.js
  name.onblur = () => name.dirty = false
  find("[name=undo]").onclick = () => send("undo")
  find("[name=present]").onclick = () => {
    document.documentElement.requestFullscreen?.().catch(() => {})
    send({present: 0})
  }

  const card = (of, template, row) => {
    const item = make("li", {innerHTML: template, number: row.id})
    const clicks = {
      delete: {delete: row.id, of},
      earlier: {move: row.id, by: -1},
      later: {move: row.id, by: 1},
      visit: {visit: row.id},
    }
    for (const button of item.querySelectorAll("button")) button.onclick = () => send(clicks[button.name])
    for (const field of item.querySelectorAll("input, textarea")) {
      field.readOnly = !model.writable
      field.oninput = () => field.dirty = true
      field.onblur = () => {
        if (field.dirty) send({edit: row.id, of, field: field.name, text: field.value, was: field.was})
        field.dirty = false
      }
    }
    if (row.query) {
      const link = item.querySelector("a")
      link.href = `?${row.query}`
      link.firstChild.onload = () => delete link.dataset.says
      link.firstChild.onerror = () => link.dataset.says = "This view can no longer be drawn."
      link.firstChild.src = `export/thumbnail.png?${row.query}`
      link.onclick = (event) => event.ctrlKey || event.metaKey || (send({open: row.query}), false)
    }
    return item
  }
  // Cards are kept, and a field that is being typed in is left alone, while others make changes.
  const list = (of, template, parent) => {
    const rows = model[of], old = new Map([...parent.children].map(item => [item.number, item]))
    for (const [number, item] of old) if (!rows.some(row => row.id == number)) item.remove()
    rows.forEach((row, index) => {
      const item = old.get(row.id) ?? card(of, template, row)
      if (parent.children[index] != item) parent.insertBefore(item, parent.children[index])
      for (const field of item.querySelectorAll("input, textarea"))
        if (!field.dirty) field.value = field.was = row[field.name]
      item.querySelector("small").textContent = row.signed
      for (const button of item.querySelectorAll("button")) {
        if (button.name == "visit") button.textContent = row.place
        button.disabled = index === {earlier: 0, later: rows.length - 1}[button.name]
      }
    })
  }
  const show = () => {
    el.classList.toggle("read-only", !model.writable)
    if (!name.matches(":focus")) name.value = model.review
    name.readOnly = !model.writable
    find("[name=undo]").disabled = !model.undoable
    find("p").textContent = model.refusal
    const [html, pdf] = el.querySelectorAll("header a"), query = new URLSearchParams({review: model.review})
    html.href = `export/review.html?${query}`
    pdf.href = `export/review.pdf?${query}`
    for (const part of [name, html, pdf, find("[name=present]")]) part.hidden = !model.review
    list("views", VIEW, find("main ol"))
    list("marks", MARK, find("aside ol"))
  }
  model.on(["review", "views", "marks", "undoable", "refusal"], show)
  show()
}
