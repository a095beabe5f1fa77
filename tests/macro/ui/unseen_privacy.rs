// rustc checks the privacy of a pattern only in a crate without other errors.

mod parts {
    #[hamsaz::replicated]
    pub struct Body {
        pub version: u8,
    }

    #[hamsaz::replicated]
    pub struct Page {
        version: u8,
        body: Body,
    }

    impl std::ops::Deref for Page {
        type Target = Body;

        fn deref(&self) -> &Body {
            &self.body
        }
    }
}

#[hamsaz::replicated]
pub fn version(page: &parts::Page) -> u8 {
    page.version
}

fn main() {}
