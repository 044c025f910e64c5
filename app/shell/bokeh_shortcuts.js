// Work that BokehJS 3.9 repeats for features that no chart here uses. Without this file, pages look the same.
{
  const {VisualProperties} = Bokeh.require("core/visuals/visual")
  const {PlotView} = Bokeh.require("models/plots/plot_canvas")
  const {ImageView} = Bokeh.require("models/glyphs/image")
  const {InlineStyleSheet} = Bokeh.require("core/dom")
  const wrap = ({prototype}, name, wrapper) => prototype[name] = wrapper(prototype[name])

  // Each line and label would ask the browser whether CSS overrides it, and how large an em is.
  VisualProperties.prototype._get_css_value = () => ""
  Object.defineProperty(PlotView.prototype, "base_font_size", {value: null})

  // Each painting writes the same styles again, after which the browser would apply them all anew.
  wrap(InlineStyleSheet, "_update", (update) => function (css) {
    if (css != this.css) update.call(this, css)
  })

  // A new chart would be painted after each of its first layouts, and again once its legend has a size.
  wrap(PlotView, "_after_layout", (afterLayout) => function () {
    if (this._render_count > 0) return afterLayout.call(this)
    this.paint = () => requestAnimationFrame(() => this.schedule_paint())
    afterLayout.call(this)
    delete this.paint
  })

  // A mask has at most 256 values, so their colours are looked up, and not computed for each pixel.
  const CODES = Uint8Array.from({length: 256}, (_, code) => code)
  wrap(ImageView, "_flat_img_to_buf8", (colour) => function (image) {
    if (image.dtype != "uint8") return colour.call(this, image)
    const colours = new Uint32Array(colour.call(this, CODES).buffer), pixels = new Uint32Array(image.length)
    for (let i = 0, {length} = pixels; i < length; i++) pixels[i] = colours[image[i]]
    return new Uint8ClampedArray(pixels.buffer)
  })

  // The old pixels of an image would be read and copied, only to be overwritten.
  ImageView.prototype._set_image_data_from_buffer = function (index, pixels) {
    const canvas = this.image_data[index] = this._get_or_create_canvas(index)
    canvas.getContext("2d").putImageData(new ImageData(pixels, canvas.width, canvas.height), 0, 0)
  }
}
