"""`nestglm app`: a local page that leads from a spreadsheet to a report. It holds no statistics.

`work` has the user's choices, and hands `tasks` to a `worker` process. `page` and `fields` show them, and `server`
ties the page to the work.
"""
