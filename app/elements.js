// This stands before the script of every element.
const make = (tag, properties, ...children) => {
  const element = Object.assign(document.createElement(tag), properties)
  element.append(...children)
  return element
}
// A menu or a note that hangs over the page closes with Escape, or with a click beside it.
const dismissible = (details) => {
  const closeIfBeside = (event) => details.open &&= event.composedPath().includes(details)
  for (const type of ["pointerdown", "click"]) document.addEventListener(type, closeIfBeside, true)
  document.addEventListener("keydown", ({key}) => details.open &&= key != "Escape")
}
