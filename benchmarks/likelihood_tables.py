"""The public tables of benchmarks/likelihoods.py, for each of its losses."""

from typing import NamedTuple

from benchmarks import beside_greedy


class Table(NamedTuple):
    package: str
    name: str
    response: str
    left_out: str = ""  #: ids, and other forms of the response
    order: str = ""  #: the levels from the lowest, between bars, if they are text and have an order


#: Tables whose response has an order. Each serves the ordinal and the multinomial loss.
ORDERED = {
    "poverty": Table("carData", "WVS", "poverty", order="Too Little|About Right|Too Much"),
    "economy": Table("carData", "BEPS", "economic.cond.national"),
    "schooling": Table("carData", "Chile", "education", order="P|S|PS"),
    "work": Table("carData", "Womenlf", "partic", order="not.work|parttime|fulltime"),
    "degree": Table(
        "ISLR",
        "Wage",
        "education",
        "logwage",
        "1. < HS Grad|2. HS Grad|3. Some College|4. College Grad|5. Advanced Degree",
    ),
    "cylinders": Table("ISLR", "Auto", "cylinders", "name"),
    "shelves": Table("ISLR", "Carseats", "ShelveLoc", order="Bad|Medium|Good"),
    "cards": Table("ISLR", "Credit", "Cards", "ID"),
    "stage": Table("survival", "pbc", "stage", "id time status"),
    "tumour": Table("survival", "colon", "differ", "id etype time"),
    "grade": Table("survival", "gbsg", "grade", "pid"),
    "marriage": Table(
        "wooldridge", "affairs", "ratemarr", "id vryhap hapavg avgmarr unhap affair vryrel smerel slghtrel notrel"
    ),
    "pension": Table("wooldridge", "pension", "pctstck", "id"),
    "health": Table("AER", "NMES1988", "health", order="poor|average|excellent"),
    "credit": Table("AER", "HMDA", "mhist"),
    "illness": Table("AER", "DoctorVisits", "illness"),
    "children": Table("AER", "PSID1976", "youngkids"),
    "involvement": Table("modeldata", "attrition", "JobInvolvement", order="Low|Medium|High|Very_High"),
    "contract": Table("modeldata", "wa_churn", "contract", "total_charges", "Month-to-month|One year|Two year"),
    "bedrooms": Table("mosaicData", "SaratogaHouses", "bedrooms"),
    "substance": Table("mosaicData", "HELPrct", "substance", "id i1 i2 e2b", "alcohol|cocaine|heroin"),
}
WIDE = {
    "doctor": Table("sampleSelection", "RandHIE", "year", "zper plan site coins lnmeddol ghindx"),
    "loans": Table("wooldridge", "loanapp", "cons", "action reject chist"),
    "leavers": Table("modeldata", "attrition", "JobSatisfaction", order="Low|Medium|High|Very_High"),
}
BINARY = {
    "mroz": Table("wooldridge", "mroz", "inlf", "hours wage repwage lwage nwifeinc"),
    "HMDA": Table("AER", "HMDA", "deny"),
    "credit_data": Table("modeldata", "credit_data", "Status"),
    "wa_churn": Table("modeldata", "wa_churn", "churn"),
    "College": Table("ISLR", "College", "Private"),
    "SwissLabor": Table("AER", "SwissLabor", "participation"),
    "birthwt": Table("MASS", "birthwt", "low", "bwt"),
    "Pima.te": Table("MASS", "Pima.te", "type"),
    "Arrests": Table("carData", "Arrests", "released"),
    "HealthInsurance": Table("AER", "HealthInsurance", "insurance"),
}
PERCENTAGES = {
    "College": Table("ISLR", "College", "Grad.Rate"),
    "Boston": Table("MASS", "Boston", "lstat"),
    "meap93": Table("wooldridge", "meap93", "math10"),
    "swiss": Table("datasets", "swiss", "Agriculture"),
    "attitude": Table("datasets", "attitude", "rating"),
    "vote1": Table("wooldridge", "vote1", "voteA", "state"),
    "CASchools": Table("AER", "CASchools", "lunch", "district school county"),
    "attend": Table("wooldridge", "attend", "atndrte", "attend missed"),
    "States": Table("carData", "States", "percent", "region"),
    "k401k": Table("wooldridge", "k401k", "prate"),
}
COUNTS = {
    "NMES1988": Table("AER", "NMES1988", "visits"),
    "affairs": Table("wooldridge", "affairs", "naffairs", "id affair vryhap notrel"),
    "crime1": Table("wooldridge", "crime1", "narr86", "nfarr86 nparr86"),
    "HELPrct": Table("mosaicData", "HELPrct", "i1", "id i2 avg_drinks max_drinks female e2b"),
    "bioChemists": Table("pscl", "bioChemists", "art"),
    "DoctorVisits": Table("AER", "DoctorVisits", "visits"),
    "RecreationDemand": Table("AER", "RecreationDemand", "trips"),
    "smoke": Table("wooldridge", "smoke", "cigs"),
    "CreditCard": Table("AER", "CreditCard", "reports"),
    "fertil1": Table("wooldridge", "fertil1", "kids", "year"),
}
TABLES = {
    "ordinal": ORDERED,
    "multinomial": ORDERED,
    "probit": BINARY,
    "beta": PERCENTAGES,
    "zero_inflated_poisson": COUNTS,
    "zero_inflated_negative_binomial": COUNTS,
}


def frame_of(loss, table, rows=2000, most_terms=20, most_columns=None):
    """Give the first terms that add to the earlier ones, and the response as the loss takes it."""
    most_columns = most_columns or (25 if TABLES[loss] is ORDERED else 20)
    frame = beside_greedy.frame_of(beside_greedy.Table(loss, *table[:4], most_columns=most_columns, rows=rows))
    y = frame.pop("y")
    if table.order:
        y = y.map({level: code for code, level in enumerate(table.order.split("|"))}).astype(int)
    frame = frame.iloc[:, :most_terms]
    if loss == "beta":
        return frame.assign(y=y / 100)[y.between(0, 100, inclusive="neither")]
    return frame.assign(y=y)
