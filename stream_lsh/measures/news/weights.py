"""What each feature adds to the log odds. `python -m benchmarks.news_weights` fits these, and prints them."""

from stream_lsh.measures.news.features import Novelty, Sameness

SAMENESS = Sameness(
    bias=-3.8,
    verbatim=5.9,
    related=1.9,
    noise=8.1,
    headline=5.6,
    headline_on_other_body=-5.7,
    address=5.3,
    address_on_other_body=-6.3,
    two_sources=12.1,
    on_titles=1.7,
    off_titles=-6.1,
    title_values=-4.9,
    changed_values=-4.8,
    changed_names=-5.2,
    own_openings=-2.1,
    late_in_longer=-8.5,
    phrase=-5.0,
    other_day=-5.3,
    changed_on_other_day=0.0,
    figures_on_other_day=-6.9,
    listed_apart_and_retitled=-8.0,
    listed_apart_on_other_day=-7.0,
)
NOVELTY = Novelty(
    bias=-3.6,
    added_by_one_source=4.1,
    added_sentence=2.7,
    new_in_edits=0.0,
    lone_edit=6.0,
    short_and_reworded=0.0,
    short_and_shortened=0.7,
    changed_names=0.4,
    title_edit=0.0,
    new_prefix=5.5,
    new_title=2.7,
    noise=-4.1,
    other_site_same_address=-1.3,
)
