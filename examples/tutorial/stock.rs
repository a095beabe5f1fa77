use hamsaz::{Int, replicated};

#[replicated]
#[derive(Clone, Debug, Default)]
pub struct Stock {
    units: Int,
}

#[replicated]
impl Stock {
    #[invariant]
    fn never_oversold(&self) -> bool {
        self.units >= 0
    }

    #[guard(n > 0)]
    pub fn restock(&mut self, n: u32) {
        self.units += Int::from(n);
    }

    pub fn sell(&mut self, n: u32) {
        self.units -= Int::from(n);
    }

    pub fn units(&self) -> Int {
        self.units
    }
}

#[tokio::test]
async fn only_one_of_two_sales_fits() -> Result<(), Box<dyn std::error::Error>> {
    let [a, b, c] = hamsaz::Cluster::local(Stock::default()).await?;
    a.restock(10).await?;
    a.flush().await?;
    let (first, second) = tokio::join!(b.sell(7), c.sell(7));
    assert!(first.is_ok() != second.is_ok());
    assert_eq!(a.latest().await?.units(), 3);
    Ok(())
}
