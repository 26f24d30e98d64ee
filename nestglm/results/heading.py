"""The lines above a fit's coefficients: what was fitted, and to how much."""

from nestglm.errors import counted, listing
from nestglm.fitting.solution import Solution


def settings_line(solution: Solution, c_hat: float) -> str:
    request, top = solution.request, solution.problem.top
    links = {name: request.spec.parameters[name].link.name for name in request.sides}
    settings = [f"{request.spec.young.family.name} family"]
    for link in dict.fromkeys(links.values()):
        settings.append(f"{link} link for {listing([name for name in links if links[name] == link])}")
    settings += [f"{name} fixed at {value:g}" for name, value in (request.fixed or {}).items()]
    if request.cov == "robust":
        cluster = request.cluster or (top.name if top else solution.study.unit_name)
        settings.append(f"robust errors, clustered on {cluster}")
    if request.method == "laplace":
        settings.append("Laplace's approximation")
    if request.late_entry:
        is_exact = solution.problem.conditions_on_entry or not request.groups
        settings.append("conditioned on living to be found" if is_exact else "corrected for late discovery")
    if c_hat != 1:
        settings.append(f"variances times c_hat = {c_hat:.4g}")
    return "; ".join(settings)


def size_line(solution: Solution) -> str:
    study = solution.study
    which = solution.request.observation.losses_are
    return (
        f"{counted(study.n_units, study.unit_name)}, {counted(study.losses, 'loss', 'losses')}{which}, "
        f"effective sample size {study.n_eff:,.10g}"
    )
