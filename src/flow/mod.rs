//! The MAC discretisation, and the drivers that solve it.
