"""What each feature adds to the log odds. `python -m benchmarks.news_weights` fits these, and prints them."""

from stream_lsh.measures.news.features import Novelty, Sameness

SAMENESS = Sameness(
    bias=-4.7,
    verbatim=6.0,
    related=2.6,
    noise=8.7,
    headline=4.7,
    headline_on_other_body=-4.3,
    address=6.0,
    address_on_other_body=-6.2,
    two_sources=12.9,
    on_titles=2.1,
    off_titles=-6.2,
    title_values=-4.9,
    changed_values=-5.1,
    changed_names=-5.1,
    own_openings=-1.9,
    late_in_longer=-8.5,
    phrase=-5.0,
    other_day=-5.5,
    changed_on_other_day=-1.0,
    listed_apart_and_retitled=-8.4,
    listed_apart_on_other_day=-6.1,
)
NOVELTY = Novelty(
    bias=-4.0,
    added_by_one_source=2.5,
    added_sentence=4.0,
    new_in_edits=0.0,
    lone_edit=6.6,
    short_and_reworded=0.0,
    short_and_shortened=0.9,
    changed_names=0.5,
    title_edit=0.0,
    new_prefix=5.8,
    new_title=2.9,
    noise=-3.7,
    other_site_same_address=-1.1,
)
