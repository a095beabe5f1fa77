use crate::project::Project;

#[test]
fn certs_adds_nodes_under_one_authority_and_overwrites_nothing() {
    let project = Project::new("");
    project.output("certs 1 2");
    let kept = || ["certs/ca.key", "certs/node-2.pem"].map(|file| project.read(file));
    let before = kept();
    project.output("certs 2,3 --dir certs");
    assert_eq!(kept(), before);
    assert!(project.read("certs/node-3.pem").starts_with("-----BEGIN CERTIFICATE-----"));

    project.output("certs --client web,till --admin ops");
    assert_eq!(kept(), before);
    for name in ["client-web", "client-till", "admin-ops"] {
        assert!(project.read(&format!("certs/{name}.key")).contains("PRIVATE KEY"));
    }

    project.refuses("certs --client ../web", "../web");
    project.refuses("certs 0", "must be above 0");
    project.refuses("certs 1 --dir Cargo.toml", "cannot issue the certificates: Cargo.toml");
}
