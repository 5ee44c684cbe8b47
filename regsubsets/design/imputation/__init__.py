"""Multiple imputation: completed tables, made here or elsewhere, and the one design that stacks them."""
