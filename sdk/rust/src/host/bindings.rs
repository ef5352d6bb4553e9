//! Bindings generated from the contract.

#![allow(missing_docs)]

pub mod plugin {
    wit_bindgen::generate!({
        path: "wit",
        world: "plugin",
        pub_export_macro: true,
        export_macro_name: "export_executor",
    });
}

/// A world of its own, so that only a plugin with a hook exports it.
pub mod cancellable {
    wit_bindgen::generate!({
        path: "wit",
        inline: "package sandmill:sdk; world cancellable { export sandmill:plugin/cancel-hook@1.0.0; }",
        generate_all,
        pub_export_macro: true,
        export_macro_name: "export_cancel_hook",
    });
}
