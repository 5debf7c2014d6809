"""The check that no parameters within a box meet the hard goals at a cost under some bound.

The box is cut into cells. For one plant and one complex point s, the response of the loop and its
characteristic polynomial are polynomials in the parameters (`fraction`). From them each *rule*
builds a real polynomial that is positive only at parameters which fail (`norms`, `poles`,
`compound`). A cell is excluded if a weighted sum of such polynomials is positive on all of it,
since one of them is then positive at each of its points. Bernstein coefficients show that
(`bernstein`), and `check` goes through the cells.
"""
