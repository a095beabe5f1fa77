use hamsaz::replicated;

/// Two versions of an object, whose `Part` differs.
macro_rules! versions {
    ($module:ident, { $old:item }, { $new:item }) => {
        #[replicated]
        mod $module {
            pub mod v1 {
                $old
                pub struct Shop { parts: Vec<Option<Part>> }
                impl Shop { pub fn clear(&mut self) { self.parts.clear(); } }
            }

            pub enum Colour { Red }
            $new
            pub struct Shop { parts: Vec<Option<Part>> }
            #[replicated(version = 2, from = v1::Shop)]
            impl Shop { pub fn clear(&mut self) { self.parts.clear(); } }
        }
    };
}

versions!(no_default, { pub struct Part { size: u8 } }, { pub struct Part { size: u8, colour: Colour } });
versions!(renamed, { pub struct Part { size: u8 } }, { pub struct Part { length: u8 } });
versions!(narrowed, { pub struct Part { size: Option<u16> } }, { pub struct Part { size: Option<u8> } });
versions!(lost_variant, { pub enum Part { Nut, Bolt } }, { pub enum Part { Nut } });
versions!(positional, { pub struct Part(u8); }, { pub struct Part(u8, u8); });

#[replicated]
pub struct Till(u8);

#[replicated(from = Till)]
impl Till {}

#[replicated(version = 2, from = Till, migrate = std::convert::identity)]
impl Till {}

#[replicated(version = 2, from = 1)]
impl Till {}

fn main() {}
