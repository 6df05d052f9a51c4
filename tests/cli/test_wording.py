import pytest

from recon_opt.cli.wording import with_flags


@pytest.mark.parametrize(
    ("python", "command"),
    [
        ('Use `sum=True, frequency="month"`.', "Use --sum --frequency month."),
        ("Name it with `value`, or fit anew without `load`.", "Name it with --value, or fit anew without --load."),
        ("Give `fixed=[NAME]`.", "Give --fixed NAME."),
        ("Try `time='order date'`.", "Try --time 'order date'."),
        ('Use `MinT("wls_struct")` or `BottomUp()`.', "Use mint-wls-struct or bottom-up."),
        ("The series `north` has gaps.", "The series `north` has gaps."),
    ],
)
def test_options_become_flags(python, command):
    assert with_flags(python) == command
