// PageRank, as the built-in computes it. Try: kith run pagerank.rhai edges.csv -o ranks.csv
fn parameters() { #{ damping: 0.85, iterations: 20 } }

fn combiner() { "sum" }

fn compute(node, messages) {
    let damping = param("damping");
    node.value = if node.superstep == 0 {
        1.0 / node.count
    } else {
        let stranded = node.aggregated("stranded") ?? 0.0;
        (1.0 - damping + damping * stranded) / node.count + damping * messages.sum()
    };
    if node.superstep == param("iterations") {
        node.halt();
    } else if node.degree == 0 {
        node.sum("stranded", node.value);
    } else {
        node.send_to_successors(node.value / node.degree);
    }
}
