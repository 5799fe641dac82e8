"""The demo's site files are in order, but for one approval that lapsed after its site's last subject."""

from datetime import timedelta

from demo.regulatory import file_documents, let_an_approval_lapse
from demo.staff import Staff, Team, make_ready
from hobit import clock
from hobit.accounts.actions import create_user, grant_role
from hobit.accounts.roles import Role
from hobit.audit.actions import WORKER
from hobit.trial.actions import create_site
from regulatory.approval import approval_of
from tests.helpers import enroll


def test_the_quietest_sites_approval_lapses_after_its_last_randomization(user):
    manager = user("project_manager")
    now = clock.now()
    opened_at = now - timedelta(500)
    last_enrolled_at = {5: now - timedelta(1), 6: now - timedelta(2)}
    teams = []
    for number in last_enrolled_at:
        site = create_site(number=number, name=f"Site {number}", country="US", time_zone="UTC", by=WORKER)
        nurse = create_user(username=f"n{number}", name="N", email=f"n{number}@example.invalid", by=WORKER)
        grant_role(user=nurse, role=Role.COORDINATOR, site=site, by=WORKER)
        with clock.pretend(opened_at):
            make_ready(site, [nurse], manager)
        teams.append(Team(site, 1, {Role.COORDINATOR: nurse}))
    staff = Staff(teams, {Role.PROJECT_MANAGER: manager})
    file_documents(staff, opened_at)
    for team in teams:
        with clock.pretend(last_enrolled_at[team.site.number]):
            enroll(team.members[Role.COORDINATOR])

    let_an_approval_lapse(staff)

    assert [approval_of(team.site, now).stops_randomization for team in teams] == [False, True]
    for days_ago in (2, 100, 430, 500):
        assert approval_of(teams[1].site, now - timedelta(days_ago)).validity.is_valid
