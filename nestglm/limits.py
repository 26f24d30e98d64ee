"""Sizes past which nestglm refuses, so that a typing slip can't exhaust time or memory.

The manual's table of limits is made from these lines and their comments.
"""

INTERVAL_DAYS = 1_000  # days in one interval; with calendar dates, a year or more is taken for a slip
AGE_DAYS = 10_000  # an age, or a period of survival, in days
DAY_NUMBER = 20_000  # a day number; larger numbers are read as dates
COUNT = 10_000  # eggs or young in one count
FREQUENCY = 10_000_000  # nests that one row stands for
TABLE_CELLS = 200_000_000  # cells in a text file or sheet
DAYS_AT_RISK = 40_000_000  # days evaluated for a formula that changes by day
DESIGN_COLUMNS = 2_000  # columns in a design matrix
DESIGN_CELLS = 250_000_000  # cells in a design matrix
FORMULA_CHARACTERS = 10_000  # characters in a formula
DREDGE_MODELS = 4_096  # models in one `dredge`
PREDICTION_ROWS = 1_000_000  # rows in one prediction
DENSE_GROUPS = (
    3_000  # groups of all random intercepts but the one with most; also groups named in one prediction
)
POSTERIOR_CELLS = (
    250_000_000  # draws times the random effects of a posterior, or times the nests in its `loo`
)
HIDDEN_BROOD = 50  # young in one brood of a detection model
HIDDEN_MOVES = 20_000_000  # terms in a sum over unseen numbers, alive at a count or hatched
CAUSES = 12  # causes of failure in a `risk` model
UPLOAD_MEGABYTES = 100  # megabytes in one file that is uploaded to the app
