use crate::replicated;

/// A switch that stays on when it is turned on and off concurrently. It starts off.
#[replicated]
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct EnableWinsFlag {
    is_on: bool,
}

#[replicated(nested)]
impl EnableWinsFlag {
    /// Turns it on.
    #[upholds(self.is_on)]
    pub fn enable(&mut self) {
        self.is_on = true;
    }

    /// Turns it off.
    pub fn disable(&mut self) {
        self.is_on = false;
    }

    /// Whether it is on.
    pub fn is_enabled(&self) -> bool {
        self.is_on
    }
}

/// A switch that stays off when it is turned on and off concurrently. It starts off.
#[replicated]
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct DisableWinsFlag {
    is_on: bool,
}

#[replicated(nested)]
impl DisableWinsFlag {
    /// Turns it on.
    pub fn enable(&mut self) {
        self.is_on = true;
    }

    /// Turns it off.
    #[upholds(!self.is_on)]
    pub fn disable(&mut self) {
        self.is_on = false;
    }

    /// Whether it is on.
    pub fn is_enabled(&self) -> bool {
        self.is_on
    }
}
