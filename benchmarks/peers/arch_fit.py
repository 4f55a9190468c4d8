"""Fit GARCH(1,1) to a CSV of prices once, and forecast."""

import sys

import numpy as np
import pandas as pd
from arch import arch_model

returns = 100 * np.log(pd.read_csv(sys.argv[1])["price"]).diff().dropna()
print(arch_model(returns).fit(disp="off").forecast().variance.iloc[-1, 0])
