"""From expected cost to premium: on-levelling, loss ratios, the indication, caps and dislocation.

Every method takes premium and losses as plain amounts by row, so one peril's and a total over
perils are alike to it. The scorer imports `formula`, so this file imports nothing.
"""
