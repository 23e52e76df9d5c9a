"""The vision-language interface (`base`) and its back ends: `local`, `endpoint` and `wrappers`."""
