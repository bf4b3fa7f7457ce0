//! The forms that replace their first operand.

use super::Evaluator;
use crate::{Ciphertext, Plaintext, Result};

macro_rules! in_place {
    ($($name:ident = $operation:ident($($arg:ident: $type:ty),*);)*) => {$(
        #[doc = concat!("Replaces `x` with the result of [`", stringify!($operation), "`](Self::",
            stringify!($operation), "), and frees its memory. An error leaves `x` as it was.")]
        pub fn $name(&self, x: &mut Ciphertext, $($arg: $type),*) -> Result<()> {
            *x = self.$operation(x, $($arg),*)?;
            Ok(())
        }
    )*};
}

impl Evaluator {
    in_place! {
        add_assign = add(y: &Ciphertext);
        sub_assign = sub(y: &Ciphertext);
        mul_assign = mul(y: &Ciphertext);
        add_plain_assign = add_plain(values: &[f64]);
        mul_plain_assign = mul_plain(values: &[f64]);
        add_encoded_assign = add_encoded(plain: &Plaintext);
        mul_encoded_assign = mul_encoded(plain: &Plaintext);
        add_const_assign = add_const(value: f64);
        mul_const_assign = mul_const(value: f64);
        rotate_assign = rotate(step: isize);
        neg_assign = neg();
        square_assign = square();
        conjugate_assign = conjugate();
        rescale_assign = rescale();
    }
}
