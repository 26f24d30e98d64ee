# pkgbuild runs this before it builds the package. Where git makes no symbolic links, as on Windows, those in
# inst/python are small text files, so the Python source is copied in their place.
if (!dir.exists("inst/python/nestglm") && dir.exists("../nestglm")) {
  unlink(c("inst/python/nestglm", "inst/python/project.toml"))
  stopifnot(
    file.copy("../nestglm", "inst/python", recursive = TRUE), file.copy("../pyproject.toml", "inst/python/project.toml")
  )
}
