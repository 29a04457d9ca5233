(** Remembering dead ends does not change what the search finds. *)

From Coq Require Import FMapPositive.
From TSO Require Import DeadEnds Histories.

Section Remembering.
  Context {A B K : Type} `{Eq A} `{Eq K}.
  Variables (may_happen : list A → list A → A → bool) (accept : list A → list A → option B)
            (outlook : nat → list A → list A → K) (hash : K → positive).
  Notation plain := (depth_first may_happen accept).

  Hypothesis outlook_decides : ∀ fuel past rest fuel' past' rest',
    outlook fuel past rest = outlook fuel' past' rest' →
    plain fuel past rest = None → plain fuel' past' rest' = None.

  Definition only_dead (dead : table) := ∀ fuel past rest,
    holds hash dead (outlook fuel past rest) = true → plain fuel past rest = None.

  Definition finds (result : option B * table) (expected : option B) :=
    fst result = expected ∧ only_dead (snd result).

  Lemma threaded_finds (f : A → table → option B * table) g xs :
    (∀ x dead, only_dead dead → finds (f x dead) (g x)) →
    ∀ dead, only_dead dead → finds (first_threaded f xs dead) (first_some g xs).
  Proof.
    intros each. induction xs as [|x xs IH]; intros dead sound; simpl; [now split|].
    destruct (each x dead sound) as [<- sound']. destruct (f x dead) as [[]]; [now split | auto].
  Qed.

  Lemma remembering_finds fuel : ∀ past rest dead, only_dead dead →
    finds (remembering may_happen accept outlook hash fuel past rest dead) (plain fuel past rest).
  Proof.
    induction fuel as [|fuel IH]; intros past rest dead sound.
    { simpl. destruct (accept past rest); now split. }
    pose proof (sound (S fuel) past rest) as known.
    pose proof (outlook_decides (S fuel) past rest) as alike. simpl in *.
    destruct (accept past rest); [now split|].
    destruct (holds hash dead (outlook (S fuel) past rest)); [rewrite known; now try split|].
    match goal with |- finds match first_threaded ?f _ _ with _ => _ end (first_some ?g _) =>
      destruct (threaded_finds f g rest) with (dead := dead) as [same sound']; trivial;
        [|rewrite <- same in *; destruct (first_threaded f rest dead) as [[] dead']] end.
    - intros x dead' ?. destruct (may_happen past rest x); [auto | now split].
    - now split.
    - split; trivial. intros fuel' past' rest' [here|old]%decides_member%in_insert.
      + now apply alike.
      + now apply sound', decides_member.
  Qed.

  Lemma remembering_agrees all :
    fst (remembering may_happen accept outlook hash (length all) [] all (PositiveMap.empty _)) =
    find_order may_happen accept all.
  Proof.
    apply remembering_finds. intros fuel past rest. unfold holds, bucket.
    now rewrite PositiveMap.gempty.
  Qed.
End Remembering.

Lemma first_some_fails {A B} (f g : A → option B) xs :
  (∀ x, In x xs → f x = None → g x = None) → first_some f xs = None → first_some g xs = None.
Proof.
  induction xs as [|x xs IH]; simpl; trivial. intros same. destruct (f x) eqn:failed; [easy|].
  rewrite (same x); auto.
Qed.

Section Schedules.
  Variables (sys : system) (claims : list (N * N)).
  Notation plain := (depth_first (may_take_effect sys) (accept_end sys claims)).

  Definition same_memory (past past' rest : list op) := ∀ a, In a (watched claims rest) →
    value_from sys a (latest past a) = value_from sys a (latest past' a).

  Lemma same_acceptance past past' rest : same_memory past past' rest →
    accept_end sys claims past rest = None → accept_end sys claims past' rest = None.
  Proof.
    intros same. unfold accept_end. destruct rest; [simpl | trivial].
    destruct (every (a, v) in claims, v == value_from sys a (latest past' a)) eqn:shown; trivial.
    rewrite (proj2 (forallb_forall _ _)); [easy|]. intros [a v] claim.
    rewrite forallb_forall in shown.
    rewrite same; [exact (shown _ claim) | exact (in_map fst _ _ claim)].
  Qed.

  Lemma same_failure fuel : ∀ past past' rest, same_memory past past' rest →
    plain fuel past rest = None → plain fuel past' rest = None.
  Proof.
    induction fuel as [|fuel IH]; intros past past' rest same;
      pose proof (same_acceptance _ _ _ same) as refused; simpl;
      (destruct (accept_end sys claims past rest); [easy | rewrite refused; trivial]).
    apply first_some_fails. intros e listed.
    replace (may_take_effect sys past' rest e) with (may_take_effect sys past rest e).
    - destruct (may_take_effect sys past rest e); trivial. apply IH. intros a inside. simpl.
      destruct (writes_at a e); trivial. apply same, in_or_app.
      apply in_app_or in inside as [(x & <- & [? _]%in_without)%in_map_iff|]; auto using in_map.
    - unfold may_take_effect, forwarded.
      destruct (latest (rev (overtaken rest e)) (target e)); trivial.
      rewrite same; trivial. apply in_or_app. left. now apply in_map.
  Qed.

  Lemma quick_search_agrees G when :
    quick_search_schedule sys claims G when = search_schedule sys G when claims.
  Proof.
    destruct when; trivial. apply remembering_agrees.
    intros fuel past rest ? past' ? [= <- <- values]. apply same_failure.
    exact (ext_in_map values).
  Qed.
End Schedules.
