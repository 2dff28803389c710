"""What every table of the survey file has in common."""

from typing import Any

from pydantic import BaseModel, ConfigDict, model_validator

from .errors import did_you_mean


class Section(BaseModel):
    """Frozen, and strict about keys: an unknown one is an error that offers the near spelling."""

    model_config = ConfigDict(frozen=True, extra="forbid", validate_by_name=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: Any) -> Any:
        if isinstance(given, dict):
            known = [field.alias or name for name, field in cls.model_fields.items()]
            unknown = [str(key) for key in given if key not in known and key not in cls.model_fields]
            if unknown:
                raise ValueError(" ".join(f'unknown key "{k}".{did_you_mean(k, known)}' for k in unknown))
        return given
