// rustc checks borrows only in a crate without other errors.

#[hamsaz::replicated]
#[derive(Clone)]
pub struct Queue(Vec<u8>);

#[hamsaz::replicated(order = search)]
impl Queue {
    #[coordinated]
    #[upholds(old(self.0.pop()).is_some())]
    pub fn check(&mut self, level: u8) {
        assert!(f32::from(level) < 1.0);
    }
}

fn main() {}
