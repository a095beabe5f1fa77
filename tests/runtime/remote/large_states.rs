//! A state that takes many frames goes only to the clients that read it.

use super::client_of;
use crate::proxy::Proxy;
use crate::site::Site;
use hamsaz::{CallOptions, Cause, Client, Error, Int, Node, Replicated, Types, replicated};

const STATE_BYTES: usize = 3 << 20;

#[replicated]
#[derive(Clone, Debug, Default)]
struct Page {
    text: String,
    views: Int,
}

#[replicated]
impl Page {
    pub fn view(&mut self) {
        self.views += 1;
    }
}

async fn large_page(site: &Site) -> PageHandle {
    let page = Page { text: "x".repeat(STATE_BYTES), views: 0.into() };
    Node::start(site.config(1, &[]), page).await.unwrap()
}

#[tokio::test]
async fn a_client_gets_the_whole_state_with_the_calls_that_a_held_one_has_missed() {
    let site = Site::new();
    let page = large_page(&site).await;
    let held = page.read();
    page.view().await.unwrap();
    let remote = client_of(&site, &[1]).connect::<Page>().await.unwrap();
    assert!(remote.read().text == held.text);
    assert_eq!([held.views, remote.read().views], [0, 1]);
    remote.view().await.unwrap();
    assert_eq!(remote.control().read_with(|it| it.views), 2);
}

#[tokio::test]
async fn a_client_that_only_writes_is_sent_no_state() {
    let site = Site::new();
    let page = large_page(&site).await;
    let proxy = Proxy::to(site.address(1));
    let client = Client::new().node(1, &proxy.address);
    let node = client.connect_node(Types::new().with::<Page>()).await.unwrap();
    let remote = node.write_handle::<Page>("main").await.unwrap();
    remote.call(Page::calls().view(), CallOptions::new()).await.unwrap();
    assert_eq!(page.read().views, 1);
    assert!(proxy.bytes() < STATE_BYTES as u64 / 100, "{} bytes", proxy.bytes());
    let missing = node.write_handle::<Page>("other").await.unwrap_err();
    assert!(matches!(missing, Error::Argument { cause: Cause::NotFound, .. }), "{missing}");
}
