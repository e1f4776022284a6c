"""`harcube live`: labels phones' samples as they arrive, and shows them on a page.

A source (`sensor_logger`, `phyphox`, `replay`) makes messages. `phones` sorts them into sessions, a `session`
puts their rows in order, `repairs` and `grid` bring those to one even clock, and `labeller` runs the model.
"""
