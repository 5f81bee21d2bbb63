"""Problems as immutable data that every other layer reads.

Imports run one way, each part using only those before it:

- `errors`, `limits`, `graph` and the other small modules, then `totals`;
- `expressions`, the language of formulas, then `calendar` and `words`;
- `catalogue`, the shipped models;
- `schema`, the tables of a problem file;
- `compiled`, a problem parsed and checked under one policy;
- `stratification`, which writes a model with groups out as an ordinary one;
- `compiler`, from schema to compiled problems, and `problem`, the public class.
"""
