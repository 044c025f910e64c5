// The bar at the top, and the browser's address and history.
const PAUSE_MS = 1500 // changes closer together than this, as in a drag, make one history entry

export function render({model, el}) {
  el.innerHTML = `
    <button id="fold"><svg viewBox="0 0 24 24"><path d="M4 6h16M4 12h16M4 18h16"/></svg></button>
    <b>caliop</b><section></section>
    <button id="theme"><svg viewBox="0 0 24 24"><circle cx="12" cy="12" r="8"/><path d="M12 4a8 8 0 0 1 0 16z" fill="currentColor"/></svg></button>`
  const [fold, , groups, theme] = el.children
  const showLook = () => {
    Object.assign(document.documentElement.dataset, {theme: model.theme, sidebar: model.sidebar_open ? "open" : "closed"})
    fold.title = model.sidebar_open ? "Hide the controls" : "Show the controls"
    theme.title = model.theme == "dark" ? "Light theme" : "Dark theme"
  }
  fold.onclick = () => model.sidebar_open = !model.sidebar_open
  theme.onclick = () => model.theme = model.theme == "dark" ? "light" : "dark"
  model.on(["theme", "sidebar_open"], showLook)
  showLook()
  document.getElementById("starting").hidden = true

  const links = []
  for (const [group, pages] of Object.entries(model.menu)) {
    const section = groups.appendChild(make("nav", {ariaLabel: group}, make("small", {}, group)))
    for (const [key, title] of pages) {
      const link = section.appendChild(make("a", {key}, title))
      link.onclick = (event) => {
        if (event.ctrlKey || event.metaKey) return
        event.preventDefault()
        model.send_msg({page: key})
      }
      links.push(link)
    }
  }

  let changed = Infinity
  const follow = () => {
    const query = new URLSearchParams(model.query)
    const page = query.get("page")
    const moved = page !== new URLSearchParams(location.search).get("page")
    if (`?${model.query}` !== location.search) {
      const separate = changed !== Infinity && (moved || Date.now() - changed > PAUSE_MS)
      history[separate ? "pushState" : "replaceState"](null, "", `?${model.query}`)
    }
    changed = Date.now()
    for (const link of links) {
      query.set("page", link.key)
      link.href = `?${query}`
      link.ariaCurrent = link.key === page ? "page" : null
      if (link.key === page) document.title = `${link.textContent} · caliop`
    }
  }
  model.on("query", follow)
  follow()
  window.addEventListener("popstate", () => model.send_msg({query: location.search}))
}
