//! Links and deadlock across nodes.
