//! Image classification by ResNet-20, or another of its family, on encrypted CIFAR-10 images.

mod image;
mod network;
mod program;

use serde::{Deserialize, Serialize};

pub use self::image::Image;
pub use self::network::Network;

/// The images that fill the last stage's one ciphertext.
const MAX_GROUP: usize = 8;

/// All that the server learns of a request.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Shape {
    /// The images in one request, up to 8. They share ciphertexts and bootstraps.
    pub group: usize,
    /// An image's width and height, a power of two. The default is 32.
    pub side: usize,
    /// A factor on every ReLU's domain, and so on its error. The default is 1.
    pub headroom: f64,
}

impl Shape {
    /// For this many images, with the defaults.
    pub fn new(images: usize) -> Self {
        Self { group: images.clamp(1, MAX_GROUP).next_multiple_of(2), side: 32, headroom: 1.0 }
    }
}
