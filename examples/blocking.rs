//! A shop in Pi, with its prices and its customer in Rust. The host blocks on channels.

use pivm::{Channel, Vm};
use serde::{Deserialize, Serialize};

const SHOP: &str = r#"
type Order = Order(String, Int)

extern fn price(item: String) -> Result<Int, String>

channel orders: Chan<Order, Chan<Result<Int, String>>>

proc Main = *orders?(Order(item, count), reply). match price(item) {
  Ok(each) => reply!(Ok(each * count)),
  Err(why) => reply!(Err(why)),
}
"#;

#[derive(Serialize, Deserialize)]
struct Order {
    item: String,
    count: u32,
}

type Bill = Result<i64, String>;

fn price(item: String) -> Result<i64, String> {
    match item.as_str() {
        "tea" => Ok(3),
        "cake" => Ok(5),
        _ => Err(format!("we have no {item}")),
    }
}

pub fn main() -> pivm::Result<()> {
    let module = pivm::compile("shop.pi", SHOP)?;
    let vm = Vm::builder().max_memory(64 << 20).function("price", price).start(&module)?;

    let orders = vm.channel::<(Order, Channel<(Bill,)>)>("orders")?;
    let reply = vm.new_channel();
    for (item, count) in [("tea", 2), ("cake", 3), ("soup", 1)] {
        orders.send((Order { item: item.into(), count }, reply.clone()))?;
        match reply.recv()? {
            (Ok(total),) => println!("{count} {item}: {total}"),
            (Err(why),) => println!("{why}"),
        }
    }

    // The shop stays open for as long as anyone could order.
    drop(orders);
    vm.wait().into_result()
}
