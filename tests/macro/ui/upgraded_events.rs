use hamsaz::replicated;

mod v1 {
    use hamsaz::replicated;

    #[replicated]
    pub struct Notice(pub u8);

    #[replicated]
    #[derive(Clone)]
    pub struct Feed {}

    #[replicated(event = Notice)]
    impl Feed {
        pub fn post(&mut self) {}
    }
}

#[replicated]
pub struct Notice(pub String);

#[replicated]
#[derive(Clone)]
pub struct Changed {}

#[replicated(event = Notice, version = 2, migrate = |_: v1::Feed| Changed {})]
impl Changed {
    pub fn post(&mut self) {}
}

#[replicated]
#[derive(Clone)]
pub struct Dropped {}

#[replicated(version = 2, migrate = |_: v1::Feed| Dropped {})]
impl Dropped {
    pub fn post(&mut self) {}
}

fn main() {}
