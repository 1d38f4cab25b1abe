// Connected components: each node ends with the smallest id that it is joined to, in any direction.
fn compute(node, messages) {
    node.halt();
    if node.superstep == 0 {
        node.value = node.id;
        node.send_to_successors(node.id);
        return;
    }
    if node.superstep == 1 {
        // These messages are the ids of the node's predecessors. Edges back to them let labels
        // travel both ways.
        let strangers = messages.filter(|sender| !node.has_edge(sender));
        for sender in strangers { node.add_edge(sender); }
    }
    let smallest = messages.min();
    if node.superstep == 1 || smallest < node.value {
        node.value = [node.value, smallest].min();
        node.send_to_successors(node.value);
    }
}
