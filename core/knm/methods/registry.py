"""The methods that `method` can name. This module imports none, so settings load quickly."""

from typing import TYPE_CHECKING

from knm.state.registry import Registry

if TYPE_CHECKING:
    from knm.methods.base import Method

METHODS: "Registry[Method]" = Registry(
    {
        "robust": "knm.methods.robust.method:RobustMethod",
        "paper": "knm.methods.paper:PaperMethod",
    }
)
