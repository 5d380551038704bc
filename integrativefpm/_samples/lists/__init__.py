"""A list of references, on its way to `Samples`. The steps, in order:

1. `assignment` gives each term to the first reference that has its variables.
2. `common_coding` chooses each reference's rows, and codes the factors alike in all of them.
3. `chain` calibrates each reference to the earlier ones, and takes the means of its new terms.
4. `listed_samples` puts those means and their errors beside nonprob.
5. `beside_nonprob` and `between_references` work out the figures for the warnings.

`members` has the two classes that these steps pass on.
"""
