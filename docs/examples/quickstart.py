"""The best models for Hald's cement data, and a prediction from one of them."""

from regsubsets import SubsetSearch, datasets

data = datasets.load("hald")
results = SubsetSearch.from_formula("y ~ .", data).fit()
print(results.summary(digits=4))

model = results.best("bic")
print(f"\nPredicted heat at x1 = 10, x2 = 50: {model.predict({'x1': 10, 'x2': 50})[0]:.1f}")
