use super::ids::*;
use hamsaz::replicated;

#[replicated]
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum BillingError {
    #[error("no such customer")]
    NoCustomer,
    #[error("no such item {0:?}")]
    NoItem(Sku),
    #[error("no such hold")]
    NoHold,
    #[error("only {available} of {sku:?} left")]
    OutOfStock { sku: Sku, available: u32 },
    #[error("insufficient funds")]
    InsufficientFunds,
    #[error("e-mail already registered")]
    DuplicateEmail,
    #[error("rate limited")]
    RateLimited,
    #[error("empty order")]
    EmptyOrder,
}
#[replicated]
pub type Result<T> = std::result::Result<T, BillingError>;
