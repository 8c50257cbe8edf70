from simstudy import Estimate

SHIFT = 0.5


def corner(x, sd):
    return {"first": Estimate(x[0, 0], se=sd, df=5, truth=1), "last": x[-1, -1] + SHIFT}
