"""The words that head a row of summaries, as patterns."""

_QUALIFIER = r" ?(?:\(.*\))? ?:?$"

TOTAL = (
    "^(?:(?:grand |sub-? ?)?totals?|sum|mean|average|avg|median"
    "|gesamt|summe|mittelwert|totaal|totale|moyenne|итого|合计|合計)" + _QUALIFIER
)
# These could be initials, so they count as a summary only next to a total.
STATISTIC = (
    r"^(?:n|count|s\.?d\.?|se|sem|std\.?|std?\.? ?dev(?:\.[sp]?)?|standard (?:deviation|error)"
    r"|var(?:iance|\.[sp])?|cv|iqr|range|mode|min|max|minimum|maximum|[27]5%|50%)" + _QUALIFIER
)
# These are doubted in any column. "Average" is not among them, since it may be a grade.
SUBTOTAL = "(?i)^ *(?:(?:grand |sub-? ?)?totals?|sum|mean|overall)" + _QUALIFIER
# A spreadsheet writes its subtotals as "Leeds Total".
GROUP_TOTAL = "(?i)^ *(.+) totals?" + _QUALIFIER

# How far from the end of a table its summaries may start.
FOOTER_ROWS = 20
