// The buttons beside every figure's title, and the dialogs for Python, a saved view and a mark.
const DOWNLOADS = {
  Figure: {"figure.png": "PNG", "figure.svg": "SVG", "figure.pdf": "PDF"},
  Numbers: {"figure.nc": "netCDF", "figure.csv": "CSV"},
  "For a reviewer": {"report.pdf": "Report as PDF", "report.html": "Report as HTML"},
}

export function render({model, el}) {
  const buttons = `<footer><output></output><button type="reset">Cancel</button><button>Save</button></footer>`
  el.innerHTML = `
    <button id="copy">Copy link</button>
    <button id="python" title="Lines for a notebook that give the numbers of this view">Copy as Python</button>
    <button id="save">Save view</button>
    <button id="mark" title="Draw a box on a curtain, and comment on it">Mark</button>
    <details><summary>Download</summary><menu></menu></details>
    <p role="status"></p>
    <dialog aria-label="Save view"><form name="save">
      <label>Review<input name="review" list="reviews" required maxlength="100"></label>
      <datalist id="reviews"></datalist>
      <label>Title<input name="title" required maxlength="200" autofocus></label>
      <label>Note<textarea name="note" rows="4"></textarea></label>${buttons}
    </form></dialog>
    <dialog aria-label="Copy as Python" class="code">
      <textarea readonly wrap="off" spellcheck="false" aria-label="Python"></textarea>
      <footer><output></output><button id="close">Close</button><button id="again">Copy</button></footer>
    </dialog>
    <dialog aria-label="Mark"><form name="mark">
      <label>Comment<textarea name="note" rows="3" required></textarea></label>${buttons}
    </form></dialog>`
  const find = (selector) => el.querySelector(selector)

  let fading
  const say = (text, milliseconds = 2500) => {
    find("p").textContent = text
    clearTimeout(fading)
    fading = setTimeout(() => find("p").textContent = "", milliseconds)
  }
  const ask = (name) => {
    const form = find(`form[name=${name}]`)
    form.querySelector("output").textContent = ""
    form.parentElement.showModal()
    return form.elements
  }

  find("#copy").onclick = async () => {
    // The clipboard is only there for pages on this machine or behind HTTPS.
    try {
      await navigator.clipboard.writeText(location.href)
      say("Link copied")
    } catch {
      prompt("Copy this link:", location.href)
    }
  }
  const copyCode = async () => {
    const code = find(".code textarea")
    code.select()
    code.scrollTo(0, 0)
    // Over plain HTTP there is no clipboard, but the older command still copies a selection.
    const copied = await navigator.clipboard?.writeText(code.value).then(() => true, () => false)
      || document.execCommand("copy")
    if (copied) code.setSelectionRange(0, 0)
    find(".code output").textContent = copied ? "Copied. Paste it into a notebook." : "Press Ctrl+C or ⌘C to copy."
  }
  find("#python").onclick = async () => {
    try {
      const answer = await fetch(`export/figure.py${location.search}`, {redirect: "error"})
      const text = await answer.text()
      if (!answer.ok) return say(text, 6000)
      Object.assign(find(".code textarea"), {value: text, rows: text.split("\n").length})
    } catch {
      return say("The server did not answer. Reload the page.", 6000)
    }
    find(".code").showModal()
    await copyCode()
  }
  find("#again").onclick = copyCode
  find("#close").onclick = () => find(".code").close()
  find("#save").onclick = () => {
    find("datalist").replaceChildren(...model.reviews.map(value => make("option", {value})))
    const fields = ask("save")
    fields.review.value ||= model.reviews[0] ?? `Meeting of ${new Date().toISOString().slice(0, 10)}`
    fields.title.value = model.title
    fields.title.select()
  }
  find("#mark").onclick = () => model.send_msg({marking: !model.marking})

  for (const form of el.querySelectorAll("form")) {
    form.onsubmit = (event) => {
      event.preventDefault()
      model.send_msg({[form.getAttribute("name")]: Object.fromEntries(new FormData(form))})
    }
    form.onreset = () => form.parentElement.close()
  }
  model.on("msg:custom", (message) => {
    const open = find("dialog[open]:not(.code)")
    if (message.ask) ask(message.ask)
    if (message.refused) (open?.querySelector("output") ?? find("p")).textContent = message.refused
    if (message.done) {
      if (open) open.querySelector("textarea").value = ""
      open?.close()
      say(message.done)
    }
  })

  dismissible(find("details"))
  for (const [group, formats] of Object.entries(DOWNLOADS)) {
    const section = find("menu").appendChild(make("section", {}))
    section.append(make("small", {textContent: group}))
    for (const [file, textContent] of Object.entries(formats)) {
      const link = section.appendChild(make("a", {textContent, href: "#", download: ""}))
      link.onclick = () => {
        link.href = `export/${file}${location.search}`
        find("details").open = false
        say(`Making the ${textContent}…`)
      }
    }
  }

  const show = () => {
    find("#save").hidden = !model.savable
    find("#mark").hidden = !model.markable
    find("#mark").ariaPressed = model.marking
    find("section:last-child").hidden = !model.reportable
    find("details").hidden = find("#python").hidden = !model.downloadable
  }
  model.on(["savable", "markable", "marking", "downloadable", "reportable"], show)
  model.on("marking", () => say(model.marking ? "Drag a box on a curtain" : "", 6000))
  show()
}
