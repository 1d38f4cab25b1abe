//! What `kith knn` does with bad input, and with too little of it.

use crate::support::Folder;

#[test]
fn a_bad_row_is_named_and_leaves_no_file() {
    let folder = Folder::new();
    for (row, cause) in [("3,NaN,1", "NaN"), ("3,91,1", "past 90"), ("3,1", "2 fields")] {
        folder.write("in.csv", format!("id,lat,lon\n1,50,8\n2,51,9\n{row}\n4,52,7\n"));
        for place in ["", "--workers 2"] {
            folder.refused(
                &format!("knn in.csv -k 1 -o out.csv {place}"),
                &["in.csv, line 4", cause],
            );
            assert_eq!(folder.files(), ["in.csv"]);
        }
    }
}

#[test]
fn k_is_cut_to_the_other_rows() {
    let folder = Folder::new();
    folder.write("in.csv", "id,x,y\na,0,0\nb,3,4\nc,0,1\n");
    assert!(folder.ok("knn in.csv -k 9 -o out.csv").contains("warning: k is 2, not 9"));
    let edges = "a,c,1.0\na,b,5.0\nb,c,4.2426405\nb,a,5.0\nc,a,1.0\nc,b,4.2426405\n";
    assert_eq!(folder.read("out.csv"), format!("source,target,distance\n{edges}"));
}

#[test]
fn the_result_can_go_to_standard_output_with_each_row_itself_first() {
    let folder = Folder::new();
    folder.write("in.csv", "x\n0\n2\n");
    let output = folder.run("knn in.csv -k 1 --include-self -o -").stdout;
    assert_eq!(output, b"source,target,distance\n0,0,0.0\n0,1,2.0\n1,1,0.0\n1,0,2.0\n");
}
