// Each of these would have a replica run code that the analysis has not seen.

pub mod private_field {
    mod parts {
        #[hamsaz::replicated]
        pub struct Body {
            pub version: u8,
        }

        #[hamsaz::replicated]
        pub struct Versioned<T> {
            version: u8,
            inner: T,
        }

        impl<T> std::ops::Deref for Versioned<T> {
            type Target = T;

            fn deref(&self) -> &T {
                &self.inner
            }
        }

        #[hamsaz::replicated]
        pub struct Page {
            pub body: Versioned<Body>,
        }
    }

    #[hamsaz::replicated]
    pub fn unnamed(page: &parts::Page) -> u8 {
        page.body.version
    }
}

pub mod kept_by_a_promise {
    #[hamsaz::replicated]
    pub struct Ticket(u8);

    impl Clone for Ticket {
        fn clone(&self) -> Self {
            Self(0)
        }
    }

    #[hamsaz::replicated]
    #[derive(Clone)]
    pub struct Gate(u8);

    #[hamsaz::replicated(order = resolve)]
    impl Gate {
        #[upholds(self.0 >= ticket.0)]
        pub fn admit(&mut self, ticket: &Ticket) {
            self.0 = ticket.0;
        }

        #[upholds(self.0 >= result.0)]
        pub fn issue(&mut self) -> Ticket {
            Ticket(self.0)
        }
    }
}

pub mod conversion {
    #[hamsaz::replicated]
    #[derive(Debug)]
    pub struct Pending(Vec<u8>);

    impl From<&mut Vec<u8>> for Pending {
        fn from(items: &mut Vec<u8>) -> Self {
            Self(std::mem::take(items))
        }
    }

    #[hamsaz::replicated]
    #[derive(Clone)]
    pub struct Queue(Vec<u8>);

    #[hamsaz::replicated]
    impl Queue {
        pub fn close(&mut self) -> Result<(), Pending> {
            let checked: Result<(), _> = Err(&mut self.0);
            checked?;
            Ok(())
        }
    }
}

pub mod imported_trait {
    #[hamsaz::replicated]
    #[derive(Clone)]
    pub struct Till(u8);

    mod fees {
        #[hamsaz::replicated]
        pub trait Low {
            fn fee(&self) -> u8 {
                1
            }
        }

        #[hamsaz::replicated]
        pub trait High {
            fn fee(&self) -> u8 {
                2
            }
        }

        #[hamsaz::replicated]
        impl Low for super::Till {}

        #[hamsaz::replicated]
        impl High for super::Till {}
    }

    use fees::Low;

    #[hamsaz::replicated]
    impl Till {
        #[coordinated]
        pub fn charge(&mut self) {
            self.0 = self.fee();
        }
    }
}

pub mod unknown_receiver {
    #[hamsaz::replicated]
    #[derive(Clone)]
    pub struct Slot(i8);

    #[hamsaz::replicated(nested)]
    impl Slot {
        #[guard(self.0 > 5)]
        pub fn take(&mut self) {}

        #[guard(self.0 != 0)]
        pub fn abs(&self) {}
    }

    #[hamsaz::replicated]
    #[derive(Clone)]
    pub struct Rack(Slot, Option<u8>);

    #[hamsaz::replicated]
    impl Rack {
        #[coordinated]
        pub fn clear(&mut self) {
            let place = &mut self.1;
            place.take();
            let place = std::convert::identity(&mut self.0);
            place.take();
            place.abs();
        }
    }
}

pub mod quantifier {
    #[hamsaz::replicated]
    pub enum Never {}

    #[hamsaz::proof]
    fn never_has_a_value() -> bool {
        hamsaz::exists(|_: (Vec<u8>, Never)| true)
    }
}

fn main() {}
