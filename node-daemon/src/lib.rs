//! Jobs on a node, and the links between nodes.
