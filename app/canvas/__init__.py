"""Draw figures in the browser, with Bokeh."""
